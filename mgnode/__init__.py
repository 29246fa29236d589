"""Energy trading between neighboring microgrids, with no market operator."""
