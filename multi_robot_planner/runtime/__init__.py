"""What any part needs: compilation, threads, files and errors."""
