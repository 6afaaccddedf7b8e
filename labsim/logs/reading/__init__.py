"""From a lab's export to a history of jobs and visits."""
