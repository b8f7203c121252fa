import type { Ingest } from '@skyweir/indexer'
import type { Catalog } from '@skyweir/lexicons'
import type { Log } from '@skyweir/runtime'
import type { Database } from '@skyweir/store'
import type { LRUCache } from 'lru-cache'
import type { Documents } from './documents.ts'
import type { RateLimit } from './rate-limit.ts'
import type { Service } from './service.ts'

/** What the public routes share. */
export interface Parts {
  ingest: Ingest
  reads: Database
  primary: Database
  log: Log
  service: Service
  rateLimit: RateLimit
  documents: Documents
  catalog: Catalog
  /** The same for everyone and costly to count, so it is kept for a while. */
  trends: LRUCache<'tags', string[]>
}
