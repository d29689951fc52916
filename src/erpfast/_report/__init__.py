"""A study in words and pictures: results sentences, a methods paragraph, and one HTML page."""
