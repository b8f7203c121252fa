import type { ComAtprotoLabelDefs } from '@atproto/api'
import { formatDatetime, parseDatetime } from '@skyweir/protocol'
import { authorOf, type SelfLabelled } from '../records.ts'

/** The labels that a record's author has put on it. */
export function selfLabels(
  uri: string,
  stored: { cid: string; record: SelfLabelled } | undefined,
): ComAtprotoLabelDefs.Label[] {
  if (stored?.record.labels?.$type !== 'com.atproto.label.defs#selfLabels') return []
  const cts = formatDatetime(parseDatetime(stored.record.createdAt) ?? 0)
  return stored.record.labels.values.map(({ val }) => ({
    src: authorOf(uri),
    uri,
    cid: stored.cid,
    val,
    cts,
  }))
}
