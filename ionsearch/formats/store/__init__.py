"""What ionsearch stores and reads back: settings, models, results, indexes and unfinished work."""
