import { pageRecords, type RecordQuery } from '../records.ts'
import { queryMethod } from './method.ts'
import { type RecordsPage, recordsPage } from './records-page.ts'

interface Params {
  collection: string
  dids?: string[]
  reverse?: boolean
  limit?: number
  cursor?: string
}

export default queryMethod<Params, RecordsPage>(
  'dev.skyweir.listRecords',
  async ({ collection, dids, reverse, limit, cursor }, call) => {
    const query: RecordQuery = {
      nsid: collection,
      edgeTo: call.builtIn.get(collection)?.edgeTo,
      validOnly: false,
      conditions: dids ? [{ field: 'did', operator: 'in', operand: dids }] : [],
      sortBy: 'indexedAt',
      descending: !reverse,
    }
    return recordsPage(await pageRecords(call.queries, query, { limit, cursor: cursor || undefined }))
  },
)
