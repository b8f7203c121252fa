import { socketName, withCredentials } from '@skyweir/runtime'
import type { Upstream, UpstreamOptions } from './feed.ts'
import { SequencedUpstream } from './sequenced.ts'

const XRPC_PATH = '/xrpc/com.atproto.sync.subscribeRepos'

/** The one spelling under which a relay's cursor is kept. */
export function relayName(url: string): string {
  return socketName(url).replace(XRPC_PATH, '')
}

/** `com.atproto.sync.subscribeRepos` at a relay or a PDS. */
export function relay(options: UpstreamOptions): Upstream {
  const url = relayName(options.url)
  const locate = async () => ({ url: withCredentials(url + XRPC_PATH, options.url) })
  return new SequencedUpstream({ kind: 'relay', url }, locate, options)
}
