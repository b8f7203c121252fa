import type { Database } from '@skyweir/db'
import type { EventStream } from '@skyweir/stream'

export interface Stores {
  db: Database
  stream: EventStream
}
