import type { LinkCount } from '@skyweir/query'
import { publicMethod } from '../method.ts'
import { requireLinkSubject } from '../params.ts'

export default publicMethod<{ subject: string }, { counts: LinkCount[] }>(
  'dev.skyweir.getBacklinkCounts',
  async ({ subject }, { db, parts }) => {
    const [counts = []] = await parts.backlinks.counts(parts.queries, [await requireLinkSubject(db, subject)])
    return { counts }
  },
)
