"""A fit and what follows from it, alike for every family. It may import `inference` and `data`."""
