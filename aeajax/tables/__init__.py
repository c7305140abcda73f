"""Tables of observations, as people save them: read as `cells`, split into `columns`, understood by `layout`."""
