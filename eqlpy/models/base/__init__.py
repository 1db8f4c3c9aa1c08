"""What every model shares: its arguments, its rows, its recorded call and R's generics."""
