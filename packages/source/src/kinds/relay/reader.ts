import { SUBSCRIBE_REPOS } from '@skyweir/protocol'
import { withCredentials } from '@skyweir/runtime'
import { SequencedUpstream } from '../../reading/sequenced-upstream.ts'
import type { Upstream, UpstreamOptions } from '../../reading/upstream.ts'

export function relayUpstream(options: UpstreamOptions): Upstream {
  const locate = async () => ({ url: withCredentials(options.url + SUBSCRIBE_REPOS, options.address) })
  return new SequencedUpstream(options, { locate, isSparse: false })
}
