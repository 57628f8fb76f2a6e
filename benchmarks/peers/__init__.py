"""What Queuecast is measured against."""
