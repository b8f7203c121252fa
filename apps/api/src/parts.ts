import type { Trend } from '@skyweir/bsky'
import type { ChangeFeed } from '@skyweir/feed'
import type { OnDemand } from '@skyweir/fetch/on-demand'
import type { Ingest } from '@skyweir/indexer'
import type { Catalog } from '@skyweir/lexicons'
import type { Backlinks } from '@skyweir/query'
import type { Log } from '@skyweir/runtime'
import type { RequestPools } from '@skyweir/store'
import type { LRUCache } from 'lru-cache'
import type { AcceptLabelers } from './accept-labelers.ts'
import type { AgeRules } from './age-rules.ts'
import type { Documents } from './documents.ts'
import type { RateLimit } from './rate-limit.ts'
import type { Service } from './service.ts'

/** What the public routes share. */
export interface Parts extends RequestPools {
  ingest: Ingest
  log: Log
  service: Service
  rateLimit: RateLimit
  acceptLabelers: AcceptLabelers
  documents: Documents
  onDemand: OnDemand
  /** For the methods' own lexicons, which are built in. */
  catalog: Catalog
  backlinks: Backlinks
  feed: ChangeFeed
  /** The same for everyone and costly to count, so it is kept for a while. */
  trends: LRUCache<'tags', Trend[]>
  ageRules: AgeRules
}
