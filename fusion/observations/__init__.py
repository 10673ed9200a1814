"""What raters said, in the forms that fusers take."""
