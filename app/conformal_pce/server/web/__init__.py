"""The web pages: static documents and scripts, and the few routes that only they use."""
