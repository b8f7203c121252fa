// `com.atproto.sync.subscribeRepos`, at a relay or a PDS.
import { SUBSCRIBE_REPOS } from '@skyweir/protocol'
import { socketName } from '@skyweir/runtime'
import type { SourceKind } from '../../kind.ts'
import { decodeRepoFrame } from './decoder.ts'
import { salvageCommit } from './salvage.ts'

/** The relay's address without the XRPC path. */
export function relayName(address: string): string {
  return socketName(address).replace(SUBSCRIBE_REPOS, '')
}

export const relay: SourceKind = {
  name: 'relay',
  title: 'a relay',
  format: { name: 'frame', isSigned: true, decode: decodeRepoFrame, salvage: salvageCommit },
  bringsRepos: true,
  canResend: true,
  setting: 'RELAY_URL',
  canonicalUrl: relayName,
  openUpstream: async (options) => (await import('./reader.ts')).relayUpstream(options),
}
