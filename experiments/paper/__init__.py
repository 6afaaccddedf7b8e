"""Every table and figure of Tsai et al. (2023), beside the printed values."""
