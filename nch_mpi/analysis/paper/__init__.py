"""The runs of Li, Qiao and Wang, and a report that sets ours beside theirs."""
