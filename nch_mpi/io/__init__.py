"""The files of an output folder, and fields that users bring."""
