/** Set by the sync specification and the subscribeRepos lexicon. */
export const MAX_FRAME_BYTES = 5_000_000
export const MAX_BLOCKS_BYTES = 2_000_000
export const MAX_RECORD_BYTES = 1_000_000
export const MAX_OPS = 200
export const MAX_SYNC_BLOCKS_BYTES = 10_000

export const MAX_NESTING = 128
/** Values in a frame's envelope or a commit block. A full commit of 200 operations has under 2,000. */
export const MAX_ENVELOPE_VALUES = 20_000
/** How far ahead of the clock a commit's rev may be. */
export const MAX_CLOCK_DRIFT_MS = 5 * 60_000

/** The most labels in one `subscribeLabels` frame. */
export const MAX_LABELS = 10_000
export const MAX_LABEL_VALUE_BYTES = 128
/** A label's `src` and `uri` together, which must fit in an entry of a Postgres index. */
export const MAX_LABEL_KEY_BYTES = 2400
