import type { LinkCount } from '@skyweir/query'
import { publicMethod } from '../method.ts'
import { requireLinkSubject } from '../params.ts'

export default publicMethod<{ subject: string }, { counts: LinkCount[] }>(
  'dev.skyweir.getBacklinkCounts',
  async ({ subject }, call) => {
    const { parts } = call
    const [counts = []] = await parts.backlinks.counts(parts.queries, [
      await requireLinkSubject(call, subject),
    ])
    return { counts }
  },
)
