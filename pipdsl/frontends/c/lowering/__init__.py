"""From the graphs of a program's threads to the IR: jobs, trees of sections, tasks, resources and findings."""
