// Bluesky's AppView: how its collections are indexed, and how they are read, searched and presented.
//
// - A read goes from a skeleton (one page of keys) through hydration (batched loads) to views.
// - Views are synchronous and read only the `State` that hydration filled, so a view cannot query.
// - Only records that are valid by their lexicon get index rows or reach a view.
// - A read reports what the index lacks as a `Miss`. Nothing here talks to the network.
export { addresseesOf, whichAreListed } from './audience.ts'
export { bskyCollections } from './collections.ts'
export { State } from './hydration/state.ts'
export type { Miss } from './miss.ts'
export { mayPoint, pointersOf } from './pointers.ts'
export type { Labelers, Site, Viewer } from './reading.ts'
export { authorOf, isKind, NSID, type Records, uriOf } from './records.ts'
export { gatesOf, isFetchedWhenMissing, profileOf, referencesOf } from './references.ts'
export { BadQuery } from './search/post-query.ts'
export { postTexts, TERM } from './search/post-terms.ts'
export { timeWindows } from './search/time-windows.ts'
export { type Trend, trendingTags } from './search/trends.ts'
export { words, wordTerms } from './search/words.ts'
export { formatCursor, parseCursor } from './skeleton/cursor.ts'
export { authorFilter } from './skeleton/feeds.ts'
export type { Preset } from './views/media.ts'
