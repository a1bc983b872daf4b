"""What a study is, what it gives to a screen, and how all studies are found."""
