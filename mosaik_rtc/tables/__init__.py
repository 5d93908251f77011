"""Tables as people save them: files, headers, numbers and times.

What a file shows is detected. What it leaves open stops the run with a message that names the setting, or is assumed
with a note. Each module says which forms it accepts.
"""
