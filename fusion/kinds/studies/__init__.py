"""The runner for studies. A study is many cases of one kind, and this package knows no kind.

A run has these steps:

1. `finding` lists the cases, from a table, from a folder for each rater, or from BIDS folders.
2. `kind` asks which kind takes a case, and `plan` names each case's files.
3. `runner` shares the cases among workers, skips those that are up to date, survives those that
   fail, and writes the rest. Each is a `CaseTask`. The usual task, in `whole_cases`, has the kind
   read and fuse the case.
4. `result` writes the summary and the sidecar.

A kind can add a step between 2 and 3 that learns from all cases together. Label images do: see
`fusion.kinds.label_studies`. The manual and the stored files call a case an image.
"""
