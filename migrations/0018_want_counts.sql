-- Lets /status count one kind of waiting job without reading past millions of another. It is on an expression that
-- no other statement uses, so that it cannot change their plans.
create index fetch_request_by_state_and_kind on fetch_request ((state || ' ' || kind));
