"""What a block or a snapshot looks like, for the explorer and the report to draw.

In the order in which a picture is made: `read` takes what the user names; `recording` reads one block of a
result or of bare scans; `views` cuts its scans into cells, with the values that `fitted` takes from the
result; `block` adds marks and words; and `scene` is the record that is drawn.
"""
