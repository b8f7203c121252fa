import { isBlobCid, isDid, parseRecordUri } from '@skyweir/protocol'
import { OperatorError } from '@skyweir/runtime'
import type { Target } from './takedowns.ts'

/** The account or record that a label's `uri` names. Undefined unless it is a bare DID or a record's AT URI. */
export function subjectOf(uri: string): Target | undefined {
  const record = parseRecordUri(uri)
  if (record) return { did: record.did, path: `${record.collection}/${record.rkey}` }
  return isDid(uri) ? { did: uri } : undefined
}

/** Parses the subject of an operator's takedown: an account, a record or a blob. */
export function takedownTarget(subject: string): Target {
  const [, did, cid = ''] = /^at:\/\/([^/]+)\/blob\/(\w+)$/.exec(subject) ?? []
  const target =
    isDid(did) && isBlobCid(cid)
      ? { did, path: `blob/${cid}` }
      : subjectOf(subject.replace(/^at:\/\/([^/]+)\/?$/, '$1'))
  if (!target)
    throw new OperatorError(
      "The subject must be a DID, a record's AT URI with a DID, or at://DID/blob/CID.",
      2,
    )
  return target
}
