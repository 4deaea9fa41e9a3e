//! A synthetic panel shaped like SABI's accounts of Spanish manufacturers, in thousands of euros.

use super::manufacturers::{Population, as_filed, pick, push_spoilt};
use super::{Preset, Request};
use crate::table::Table;

pub const PRESET: Preset =
    Preset { name: "sabi", columns: &COLUMNS, is_panel: true, years: [2000, 2018], generate };

const COLUMNS: [&str; 16] = [
    "Código NIF",
    "Año",
    "Código primario CNAE 2009",
    "Ingresos de explotación mil EUR",
    "Materiales mil EUR",
    "Gastos de personal mil EUR",
    "Deudas financieras mil EUR",
    "Acreedores a L. P. mil EUR",
    "Inmovilizado material mil EUR",
    "Tesorería mil EUR",
    "Total activo mil EUR",
    "Número empleados",
    "true_shock_financial",
    "true_shock_liquidity",
    "true_shock_productivity",
    "true_crisis_effect",
];

const SMALL_FIRMS: Population = Population {
    median_employees: 12.0,
    sd_log_employees: 1.35,
    sales_per_employee: 120.0,
    exit_rate: 0.03,
    incumbents: 0.65,
    fading: 0.12,
};

const CNAE: [f64; 10] = [1011.0, 1071.0, 1413.0, 1623.0, 1812.0, 2229.0, 2361.0, 2511.0, 2829.0, 3109.0];

fn generate(request: &Request) -> Table {
    Table::generate(
        &COLUMNS,
        &[COLUMNS[0], COLUMNS[1], COLUMNS[2], COLUMNS[11]],
        request.firms,
        |firm, rows| {
            let mut stream = request.seed.stream(firm);
            for own in SMALL_FIRMS.history(&request.years, &mut stream) {
                let row = [
                    firm as f64 + 1.0,
                    own.year as f64,
                    pick(&CNAE, own.sector_draw),
                    as_filed(own.sales),
                    as_filed(0.65 * own.inputs),
                    as_filed(0.35 * own.inputs),
                    as_filed(own.short_debt),
                    as_filed(own.long_debt),
                    as_filed(own.plant),
                    as_filed(own.cash),
                    as_filed(own.plant + own.cash + 0.4 * own.sales),
                    own.employees,
                    own.shocks[0],
                    own.shocks[1],
                    own.shocks[2],
                    own.planted,
                ];
                if request.dirt { push_spoilt(rows, row, 3..=11, &mut stream) } else { rows.push(row) }
            }
        },
    )
}
