"""What joins the method to mosaik and to live signals."""
