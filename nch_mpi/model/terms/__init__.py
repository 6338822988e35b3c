"""Parts of phi_t that most equations lack. Each gives the modes of its own part."""
