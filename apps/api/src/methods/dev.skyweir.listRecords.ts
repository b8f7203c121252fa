import { pageRecords, type RecordQuery } from '@skyweir/query'
import { publicMethod } from '../method.ts'
import { type RecordsPage, recordsPage } from '../pages/records.ts'

interface Params {
  collection: string
  dids?: string[]
  reverse?: boolean
  limit?: number
  cursor?: string
}

export default publicMethod<Params, RecordsPage>(
  'dev.skyweir.listRecords',
  async ({ collection, dids, reverse, limit, cursor }, { parts }) => {
    const query: RecordQuery = {
      nsid: collection,
      edgeTo: parts.ingest.registry.fixed.get(collection)?.edgeTo,
      validOnly: false,
      conditions: dids ? [{ field: 'did', operator: 'in', operand: dids }] : [],
      sortBy: 'indexedAt',
      descending: !reverse,
    }
    return recordsPage(await pageRecords(parts.queries, query, { limit, cursor: cursor || undefined }))
  },
)
