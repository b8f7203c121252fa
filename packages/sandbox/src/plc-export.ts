import { type Fields, recordCid } from '@skyweir/protocol'
import type { Account } from './account.ts'
import type { Network } from './network.ts'

const MAX_PAGE = 1000

export interface PlcState {
  did: string
  /** A Multikey. */
  key: string
  handle: string
  pds: string
  labeler?: { key: string; origin: string }
}

/** One line of the directory's export. It is not signed, since a mirror takes the directory's word. */
export function exportLine(
  seq: number,
  createdAt: string,
  { did, key, handle, pds, labeler }: PlcState,
): string {
  const operation: Fields = {
    type: 'plc_operation',
    rotationKeys: [`did:key:${key}`, `did:key:${key}`],
    verificationMethods: {
      atproto: `did:key:${key}`,
      ...(labeler && { atproto_label: `did:key:${labeler.key}` }),
    },
    alsoKnownAs: [`at://${handle}`],
    services: {
      atproto_pds: { type: 'AtprotoPersonalDataServer', endpoint: pds },
      ...(labeler && { atproto_labeler: { type: 'AtprotoLabeler', endpoint: labeler.origin } }),
    },
    prev: null,
    sig: 'A'.repeat(86),
  }
  return JSON.stringify({ type: 'sequenced_op', seq, did, cid: recordCid({ seq }), createdAt, operation })
}

export function plcStateOf({ did, repo, handle, pds, labeler }: Account, origin: string): PlcState {
  return {
    did,
    key: repo.key.multikey,
    handle,
    pds: pds ?? origin,
    labeler: labeler && { key: labeler.key.multikey, origin: labeler.origin ?? origin },
  }
}

/** What `/export?after=` gives. Each operation shows its account as it is now. */
export function exportPage(network: Network, origin: string, query: URLSearchParams): Buffer {
  const after = Number(query.get('after'))
  const count = Math.min(Number(query.get('count') ?? MAX_PAGE), MAX_PAGE)
  const lines = network.operations
    .slice(after, after + count)
    .map(({ account, at }, n) => exportLine(after + n + 1, at, plcStateOf(account, origin)))
  return Buffer.from(lines.join('\n'))
}
