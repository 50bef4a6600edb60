"""How many vehicles a household holds, and how far it drives them. It may import `common`."""
