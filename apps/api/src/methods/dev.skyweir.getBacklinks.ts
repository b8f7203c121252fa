import type { LinkFilter, Page } from '@skyweir/query'
import { publicMethod } from '../method.ts'
import { type RecordsPage, recordsPage } from '../pages/records.ts'
import { requireLinkSubject } from '../params.ts'

interface Params extends LinkFilter {
  subject: string
  limit?: number
  cursor?: string
}

export default publicMethod<Params, RecordsPage>(
  'dev.skyweir.getBacklinks',
  async ({ subject, limit, cursor, ...filter }, call) => {
    const { parts } = call
    const subjects = [await requireLinkSubject(call, subject)]
    const [page] = await parts.backlinks.pages(parts.queries, subjects, filter, {
      limit,
      cursor: cursor || undefined,
    })
    return recordsPage(page as Page)
  },
)
