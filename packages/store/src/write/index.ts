export { forget } from './history.ts'
export { insertEntriesAndLinks, insertRows } from './insert.ts'
