-- A request of the kind 'list' is for a list and all its items, with the list's collection and key as its path. Like a
-- repo's, it is kept once it is done, which is how the items are known to be there.
alter table fetch_request drop constraint fetch_request_kind_check,
  add constraint fetch_request_kind_check check (kind in ('record', 'repo', 'status', 'capture', 'blob', 'list')) not valid;
