"""What can be estimated whatever the unknown input does, and what is in the way of the rest."""
