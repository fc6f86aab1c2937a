import { readFile } from 'node:fs/promises'
import { codeOf } from '../errors.ts'
import type { RequestContext, Routes } from './context.ts'

const PACKAGE = new URL('../../', import.meta.url)

const TYPES: Record<string, string> = {
  html: 'text/html; charset=utf-8',
  css: 'text/css; charset=utf-8',
  js: 'text/javascript; charset=utf-8',
  svg: 'image/svg+xml'
}

/** The page loads nothing from elsewhere, cannot be framed, and cannot turn a string into markup even by mistake. */
const POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

async function serve (c: RequestContext, path: string): Promise<Response> {
  try {
    const content = await readFile(new URL(path, PACKAGE), 'utf8')
    return c.body(content, 200, { 'Content-Type': TYPES[path.replace(/.*\./, '')], 'Content-Security-Policy': POLICY, 'Cache-Control': 'no-cache' })
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return c.notFound()
    throw error
  }
}

export const dashboardRoutes: Routes = app => {
  app.get('/', async c => serve(c, 'public/index.html'))
  app.get('/assets/:file{[a-z-]+\\.(?:css|svg)}', async c => serve(c, `public/${c.req.param('file')}`))
  app.get('/assets/dashboard/:file{[a-z-]+\\.js}', async c => serve(c, `dist/dashboard/${c.req.param('file')}`))
  app.get('/assets/format.js', async c => serve(c, 'dist/format.js'))
}
