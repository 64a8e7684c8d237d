# pipc reads a system as a whole, so the hooks get no list of changed files: name the inputs in `args`.
- id: pipc-check
  name: pipc check
  description: Lock order, lock faults and deadlock.
  entry: pipc check
  args: [.]
  language: python
  files: (?i)\.(c|h|pip)$
  pass_filenames: false
- id: pipc-analyze
  name: pipc analyze
  description: The same, then blocking times and deadlines.
  entry: pipc analyze
  args: [.]
  language: python
  files: (?i)\.(c|h|pip|toml)$
  pass_filenames: false
