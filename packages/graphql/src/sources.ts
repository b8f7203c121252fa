import type { ChangeFeed } from '@skyweir/changefeed'
import type { RequestPools } from '@skyweir/db'
import type { Backlinks } from '@skyweir/query'
import type { Collection } from '@skyweir/store'

/** What resolvers read from. The server provides it. */
export interface Sources extends Pick<RequestPools, 'reads' | 'queries'> {
  backlinks: Backlinks
  feed: ChangeFeed
  builtIn: ReadonlyMap<string, Collection>
  /** How long one query may take. */
  timeoutMs: number
}
