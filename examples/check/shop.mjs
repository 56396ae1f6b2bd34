// This shop has no reqstats code. With ORDERS=one-by-one, its list of orders has an N+1.
import Database from 'better-sqlite3';
import express from 'express';

const db = new Database(':memory:');
db.exec(`
  CREATE TABLE products (id INTEGER PRIMARY KEY, name TEXT);
  CREATE TABLE orders (id INTEGER PRIMARY KEY, product INTEGER);
  INSERT INTO products VALUES (1, 'lamp'), (2, 'desk');
  INSERT INTO orders VALUES (1, 1), (2, 2), (3, 1), (4, 2);
`);

function joined() {
  return db.prepare('SELECT o.id, p.name FROM orders o JOIN products p ON p.id = o.product').all();
}

function oneByOne() {
  const named = [];
  for (const { id, product } of db.prepare('SELECT * FROM orders').all()) {
    const { name } = db.prepare('SELECT name FROM products WHERE id = ?').get(product);
    named.push({ id, name });
  }
  return named;
}

export const app = express();
app.get('/orders', (_req, res) => {
  res.json(process.env.ORDERS === 'one-by-one' ? oneByOne() : joined());
});
app.get('/products/:id', (req, res) => {
  res.json(db.prepare('SELECT * FROM products WHERE id = ?').get(req.params.id));
});
