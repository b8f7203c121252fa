import { formatDatetime } from '@skyweir/protocol'
import type { Page } from '../pager.ts'

export interface RecordsPage {
  records: { uri: string; cid: string; value: object; indexedAt: string; invalid: string | undefined }[]
  cursor: string | undefined
}

/** A page of `dev.skyweir.defs#record`. */
export function recordsPage({ edges, next }: Page): RecordsPage {
  const records = edges.map(({ record: { uri, cid, value, indexedAt, invalid } }) => ({
    uri,
    cid,
    value,
    indexedAt: formatDatetime(indexedAt),
    invalid: invalid ?? undefined,
  }))
  return { records, cursor: next }
}
