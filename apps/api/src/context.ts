import type { Trend } from '@skyweir/bsky'
import type { AgeRules } from '@skyweir/bsky/xrpc'
import type { RequestPools } from '@skyweir/db'
import type { OnDemand } from '@skyweir/fetch/on-demand'
import type { Sources } from '@skyweir/graphql'
import type { Ingest } from '@skyweir/indexer'
import type { Catalog } from '@skyweir/lexicons'
import type { Log } from '@skyweir/runtime'
import type { LRUCache } from 'lru-cache'
import type { AcceptLabelers } from './accept-labelers.ts'
import type { Documents } from './documents.ts'
import type { RateLimit } from './rate-limit.ts'
import type { Service } from './service.ts'

/** What the public routes share. */
export interface ApiContext extends RequestPools, Sources {
  ingest: Ingest
  log: Log
  service: Service
  rateLimit: RateLimit
  acceptLabelers: AcceptLabelers
  documents: Documents
  onDemand: OnDemand
  /** Only for the lexicons of XRPC methods, which are built in. It does not follow later registrations. */
  catalog: Catalog
  /** Trends are the same for everyone and costly to count, so they are cached. */
  trends: LRUCache<'tags', Trend[]>
  ageRules: AgeRules
}
