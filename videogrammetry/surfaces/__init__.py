"""The membrane's surface, the cradle and the volume between them."""
