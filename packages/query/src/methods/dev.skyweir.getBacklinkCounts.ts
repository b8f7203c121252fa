import { requireLinkSubject } from '@skyweir/bsky/xrpc'
import type { LinkCount } from '../backlinks.ts'
import { queryMethod } from './method.ts'

export default queryMethod<{ subject: string }, { counts: LinkCount[] }>(
  'dev.skyweir.getBacklinkCounts',
  async ({ subject }, call) => {
    const [counts = []] = await call.backlinks.counts(call.queries, [await requireLinkSubject(call, subject)])
    return { counts }
  },
)
