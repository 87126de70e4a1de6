"""Goals as data: conditions on the features of objects."""
