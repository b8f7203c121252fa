import { requireLinkSubject } from '@skyweir/bsky/xrpc'
import type { LinkFilter } from '../backlinks.ts'
import type { Page } from '../pager.ts'
import { queryMethod } from './method.ts'
import { type RecordsPage, recordsPage } from './records-page.ts'

interface Params extends LinkFilter {
  subject: string
  limit?: number
  cursor?: string
}

export default queryMethod<Params, RecordsPage>(
  'dev.skyweir.getBacklinks',
  async ({ subject, limit, cursor, ...filter }, call) => {
    const subjects = [await requireLinkSubject(call, subject)]
    const [page] = await call.backlinks.pages(call.queries, subjects, filter, {
      limit,
      cursor: cursor || undefined,
    })
    return recordsPage(page as Page)
  },
)
