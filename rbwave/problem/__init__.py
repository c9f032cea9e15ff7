"""What the user describes: the box, the medium, shapes, wavelets and receivers."""
