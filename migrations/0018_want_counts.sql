-- Lets /status count one kind of waiting job without reading past millions of another. It is on an expression that
-- no other statement uses, so that it cannot change their plans.
create index want_by_state_and_kind on want ((state || ' ' || kind));
