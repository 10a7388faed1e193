"""The commands of the command line. The running service needs none of them."""
