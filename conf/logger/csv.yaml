# history.csv alone, which every run of a network writes.
name: csv
