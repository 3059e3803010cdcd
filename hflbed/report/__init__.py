"""What people read about runs. It is made from run folders alone."""
